# Hyperparameters for rl_zoo3; docs/libraries.md has the command.
D2DCache-v0:
  policy: MultiInputPolicy
  n_timesteps: 300000
  n_envs: 8
  n_steps: 64
  batch_size: 128
  gamma: 0.0  # no action affects a later phase
  # VecNormalize takes only Box entries, and `conflicts` is MultiBinary.
  normalize: "dict(norm_obs_keys=['csi', 'links'], norm_reward=True)"
