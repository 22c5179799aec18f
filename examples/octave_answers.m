% Solves exported pairs by a greedy rule, in Octave or MATLAB, and saves the answers.
%
%   python baselines/export.py instances.mat --benchmark pairs-50
%   octave-cli examples/octave_answers.m
%   python baselines/evaluate.py --benchmark pairs-50 --answers octave=answers.mat

data = load('instances.mat');
[count, width, ~] = size(data.gain);
answers = false(count, width);  % a row for each instance, and a column for each link
sum_rate = zeros(count, 1);
scale = data.max_power_w / data.noise_w;

for k = 1:count
  n = data.num_links(k);
  snr = scale * data.effective_gain(k, 1:n);
  inr = scale * reshape(data.gain(k, 1:n, 1:n), n, n);  % from transmitter i to receiver j
  inr(1:n+1:end) = 0;
  on = zeros(1, n);
  while true
    trials = max(on, eye(n));  % row i switches link i on as well
    rates = sum(log2(1 + trials .* snr ./ (1 + trials * inr)), 2);
    [rate, link] = max(rates);
    if rate <= sum_rate(k) || on(link), break; end
    sum_rate(k) = rate;
    on(link) = 1;
  end
  answers(k, 1:n) = on;
end

instance_id = data.instance_id;  % optional: lets evaluate.py check the order of the rows
save('answers.mat', 'answers', 'instance_id', 'sum_rate', '-v7');
fprintf('The mean sum rate is %.2f bit/s/Hz.\n', mean(sum_rate));
