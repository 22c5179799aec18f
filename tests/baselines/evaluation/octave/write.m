% Writes the files in this folder. Octave 7.3 wrote the present ones. From an empty folder, run:
%   d2denv-export instances.mat --for-answers --env D2DPairs-v0 --num-links 8 --phases 12
%   octave-cli tests/baselines/evaluation/octave/write.m
here = fileparts(mfilename('fullpath'));
source(fullfile(here, '..', '..', '..', '..', 'examples', 'octave_answers.m'));
copyfile('answers.mat', here);
cd(here);
save_header_format_string('# Created by Octave');

save('-hdf5', 'bits.h5', 'answers', 'instance_id');
save('-text', 'bits.txt', 'answers');
csvwrite('bits.csv', answers);
x = uint8(answers);
save('-v6', 'uint8.mat', 'x');
x = sparse(answers);
save('-v7', 'sparse.mat', 'x');
x = single(answers * data.max_power_w);
save('-v7', 'watts.mat', 'x', 'count');
x = answers';
save('-v7', 'transposed.mat', 'x');
x = num2cell(answers, 2);
save('-v7', 'cells.mat', 'x');
