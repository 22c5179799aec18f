$node_(0) set X_ 10.3
$node_(0) set Y_ -1.6
$node_(0) set Z_ 0
$ns_ at 1.0 "$node_(0) setdest 10.3 -1.6 14.72"
$ns_ at 2.0 "$node_(0) setdest 23.82 -1.6 13.52"
$ns_ at 3.0 "$node_(0) setdest 37.99 -1.6 14.17"
$node_(1) set X_ 49.7
$node_(1) set Y_ 61.6
$node_(1) set Z_ 0
$ns_ at 3.0 "$node_(1) setdest 49.7 61.6 0.00"
$ns_ at 4.0 "$node_(0) setdest 51.76 -1.6 13.76"
$ns_ at 4.0 "$node_(1) setdest 47.19 61.6 2.51"
$ns_ at 5.0 "$node_(1) setdest 42.57 61.6 4.62"
$ns_ at 6.0 "$node_(1) setdest 36.61 61.6 5.96"
$ns_ at 7.0 "$node_(1) setdest 29.02 61.6 7.59"
$ns_ at 8.0 "$node_(1) setdest 20.06 61.6 8.96"
$ns_ at 9.0 "$node_(1) setdest 8.99 61.6 11.06"
$node_(2) set X_ 61.6
$node_(2) set Y_ 10.3
$node_(2) set Z_ 0
$ns_ at 9.0 "$node_(2) setdest 61.6 10.3 0.00"
$ns_ at 10.0 "$node_(1) setdest 2.32 61.18 6.70"
$ns_ at 10.0 "$node_(2) setdest 61.6 11.66 1.36"
$ns_ at 11.0 "$node_(1) setdest -1.35 56.52 6.32"
$ns_ at 11.0 "$node_(2) setdest 61.6 14.52 2.86"
$ns_ at 12.0 "$node_(1) setdest -1.6 50.06 6.48"
$ns_ at 12.0 "$node_(2) setdest 61.6 18.84 4.32"
$ns_ at 13.0 "$node_(1) setdest -1.6 41.86 8.19"
$ns_ at 13.0 "$node_(2) setdest 61.6 25.71 6.87"
$ns_ at 14.0 "$node_(1) setdest -1.6 31.47 10.39"
$ns_ at 14.0 "$node_(2) setdest 61.6 34.64 8.93"
$ns_ at 15.0 "$node_(1) setdest -1.6 19.64 11.84"
$ns_ at 15.0 "$node_(2) setdest 61.6 45.98 11.34"
