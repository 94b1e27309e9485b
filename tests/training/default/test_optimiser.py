import torch

from streamstage.training.default.optimiser import Optimiser

STEPS = 800


def misfit(*, rotated):
    """Of a linear map that is fitted to inputs which are nearly alike, one of them dead."""
    generator = torch.Generator().manual_seed(0)
    inputs = 0.05 * torch.randn(200, 8, generator=generator)
    inputs += torch.randn(200, 1, generator=generator)
    inputs[:, 0] = 0
    wanted = inputs @ torch.randn(8, 3, generator=generator)
    weights = torch.zeros(8, 3, requires_grad=True)
    optimiser = Optimiser([weights], decay=0.01, rotated=rotated)
    for step in range(STEPS):
        loss = (inputs @ weights - wanted).square().mean()
        loss.backward()
        optimiser.step(0.05 * (1 - step / STEPS))
    return loss.item()


def test_rotated_steps_fit_correlated_inputs_far_more_closely():
    assert misfit(rotated=True) < misfit(rotated=False) / 30
