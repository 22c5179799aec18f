% Writes the files in this folder: octave-cli tests/inputs/octave/write.m
% Octave 7.3 wrote the present ones. tests/d2denv/test_programs.py has the right values.
cd(fileparts(mfilename('fullpath')));
save_header_format_string('# Created by Octave');
warning('off', 'all');

function save_all(name, variables)
  save('-text', [name '.txt'], '-struct', 'variables');
  save('-v6', [name '.v6.mat'], '-struct', 'variables');
  save('-v7', [name '.v7.mat'], '-struct', 'variables');
  save('-hdf5', [name '.h5'], '-struct', 'variables');
end

G = [1e-8 2e-11 0; 4e-11 5e-9 6e-13; 7e-12 8e-11 9e-9];
H = sqrt(G) .* exp(1i * magic(3));

links.G = G;
links.tx = 1:3;
links.rx = 8:-2:3;
links.min_sinr = 0.1:0.1:0.3;
links.noise_w = 1e-13;
links.max_power_w = uint8(2);
save_all('ranges', links);

save_all('single', struct('G', single(G), 'noise_w', single(1e-13)));
save_all('complex', struct('H', H));
save_all('sparse', struct('G', sparse(G), 'mask', sparse(G) > 0));
save_all('sparse_complex', struct('H', sparse(H)));
save_all('diagonal', struct('G', diag(diag(G)), 'tx', find([1 0 1 1]), 'rx', [5; 6; 7]));
save_all('scalar', struct('gain', 1e-8, 'seed', 3));
save_all('stack', struct('G', cat(3, G, 2 * G), 'noise_w', [1e-13 1e-12]));

% `a` comes before the gains and `old` after them.
other = struct('gain', 2 * G, 'noise_w', 1e-3);
save_all('shadowed', struct('a', other, 'gain', G, 'noise_w', 1e-13, 'old', other));
save_all('two_structs', struct('a', other, 'b', struct('gain', G, 'noise_w', 1e-13)));
save_all('nested', struct('site', struct('net', struct('H', G)), 'noise_w', 1e-13));
save_all('cell_noise', struct('gain', G, 'noise_w', {{1e-13}}));

% Octave states a wrong size in MAT-files for a text matrix as small as `codes`.
clutter.G = G;
clutter.cells = {2 * G, struct('gain', 3 * G)};
clutter.codes = ['ab'; 'cd'];
clutter.empty = [];
clutter.mask = G > 1e-9;
clutter.memo = sprintf('Łódź\n# name: noise_w\n# type: scalar\n1\n');
clutter.meta = struct('codes', ['a'; 'b'; 'c'], 'distances', magic(3));
clutter.noise_w = 1e-13;
clutter.runs = struct('gain', {2 * G, 3 * G});
save_all('clutter', clutter);

% MAT-files cannot hold Octave's functions. A function carries the variables that it uses.
noise_w = 1e-3;
code = struct('G', G, 'formula', inline('x + 1'), 'snr', @(p) p / noise_w);
save('-text', 'functions.txt', '-struct', 'code');
save('-hdf5', 'functions.h5', '-struct', 'code');

noise_w = 1e-13;
Hs = single(H);
save -text complex_single.txt Hs
save -v7 complex_single.v7.mat Hs
save -float-hdf5 complex_single.h5 H
save -v4 plain.v4.mat G noise_w
save -ascii plain.ascii G
save -ascii -double -tabs tabs.ascii G
save -ascii two_variables.ascii G noise_w
save -binary plain.binary G
save -text -zip plain.gz G
