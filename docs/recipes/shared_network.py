"""Learn to choose pairs from rewards alone, with one small network that all the choices share.

The method is REINFORCE. A group of environments plays the same block, and each is judged against its group's mean.
"""

import gymnasium
import numpy as np
import torch
from torch import nn

from relay_env import PairByPair
from relay_env.evaluations import benchmark

K, N = 2, 16
STEPS = 600_000
USUAL_GAIN = 2.0  # In the observation's unit, log10(1 + SNR). Subtracting it centres the network's inputs.


def two_layers(n_inputs, width, n_outputs):
    return nn.Sequential(nn.Linear(n_inputs, width), nn.ReLU(), nn.Linear(width, n_outputs))


def gain_features(gains):
    """Give gains (batch, K, N) centred, and as each relay's lead over the mean of the relays."""
    return gains - USUAL_GAIN, 2 * (gains - gains.mean(dim=1, keepdim=True))


class ChoiceNetwork(nn.Module):
    """Gives each choice (k, m) a logit, from its own gains and a summary of what is left to pair."""

    def __init__(self, width):
        super().__init__()
        self.describe_choice = two_layers(6, width, width)
        self.describe_waiting = two_layers(3, width, width)
        self.mix_summaries = nn.Linear(3 * width, width)
        self.to_logit = two_layers(width, width, 1)

    def forward(self, observations):
        rates, is_free, first_hop, second_hop, share_left = observations.split([K * N, N, K * N, K * N, 1], dim=1)
        rates, first_hop, second_hop = (part.view(-1, K, N) for part in (rates, first_hop, second_hop))
        is_free, share_left = (part[:, None].expand_as(rates) for part in (is_free, share_left))
        on_offer = first_hop[:, :, :1].expand_as(rates)
        below_best = rates - rates.amax(dim=(1, 2), keepdim=True)

        features = (4 * below_best, *gain_features(second_hop), *gain_features(on_offer), 2 * share_left - 1)
        choices = self.describe_choice(torch.stack(features, dim=-1))
        waiting = self.describe_waiting(torch.stack((*gain_features(first_hop), first_hop - on_offer), dim=-1))

        own_choices = (choices * is_free[..., None]).mean(dim=2)  # (batch, K, width)
        own_waiting = (waiting * (first_hop > 0)[..., None]).mean(dim=2)
        all_choices = own_choices.mean(dim=1, keepdim=True).expand_as(own_choices)
        summary = self.mix_summaries(torch.cat((own_choices, own_waiting, all_choices), dim=-1))

        logits = 5 * self.to_logit(torch.relu(choices + summary[:, :, None])).squeeze(-1)
        return logits.masked_fill(is_free == 0, -torch.inf).flatten(1)


def train(seed, steps, n_groups=8, group_size=8, width=32, learning_rate=3e-3):
    """Give a function from one observation, or from a batch of them, to the choices."""
    torch.manual_seed(seed)
    network = ChoiceNetwork(width)
    optimiser = torch.optim.Adam(network.parameters())
    options = {"n_relays": K, "n_subchannels": N, "n_blocks": 10, "ceiling": False}
    envs = [PairByPair(gymnasium.make("relay_env:RelayOFDM-v0", **options)) for _ in range(n_groups * group_size)]
    observations = [env.reset(seed=seed + i // group_size)[0] for i, env in enumerate(envs)]

    for played in range(0, steps, len(envs) * N):
        log_probability = earned = 0
        for _ in range(N):  # One block
            policy = torch.distributions.Categorical(logits=network(torch.as_tensor(np.array(observations))))
            choices = policy.sample()
            outcomes = [env.step(choice) for env, choice in zip(envs, choices.tolist(), strict=True)]
            observations, rewards, _, truncated, _ = zip(*outcomes, strict=True)
            log_probability += policy.log_prob(choices)
            earned += torch.tensor(rewards)
        if any(truncated):  # All episodes end together, so the groups stay in step.
            observations = [env.reset()[0] for env in envs]

        by_group = earned.view(n_groups, group_size)
        advantages = (by_group - by_group.mean(dim=1, keepdim=True)).flatten()
        optimiser.param_groups[0]["lr"] = learning_rate * (1 - played / steps)
        optimiser.zero_grad()
        (-log_probability * advantages / (advantages.std() + 1e-9)).mean().backward()
        optimiser.step()

    @torch.no_grad()
    def choose(observation):
        return network(torch.atleast_2d(torch.as_tensor(observation))).argmax(dim=1).squeeze().numpy()

    return choose


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(benchmark({"mine": train(10**9, STEPS), "greedy": "greedy"}, wrapper=PairByPair))
