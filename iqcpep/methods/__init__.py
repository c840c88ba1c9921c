"""The catalogue: plain functions that return a System."""

from iqcpep.methods.accelerated import convex_heavy_ball, fgm, fixed_step, item, mfgm, ogm, step_matrix
from iqcpep.methods.constant import (
    gradient_descent,
    heavy_ball,
    momentum,
    nesterov,
    optimal_step,
    robust_momentum,
    silver_steps,
    triple_momentum,
)
from iqcpep.methods.fixed_points import (
    alternating_projections,
    averaged_projections,
    dykstra,
    extragradient,
    halpern,
    krasnoselskii_mann,
)
from iqcpep.methods.searching import (
    greedy,
    ogm_search,
    ssep_subgradient_search,
    steepest_descent,
    universal,
)
from iqcpep.methods.splitting import (
    douglas_rachford,
    fista,
    frank_wolfe,
    projected_gradient,
    proximal_gradient,
    proximal_point,
)
from iqcpep.methods.subgradients import quasi_monotone_subgradient, ssep_subgradient, subgradient

__all__ = [
    "alternating_projections",
    "averaged_projections",
    "convex_heavy_ball",
    "douglas_rachford",
    "dykstra",
    "extragradient",
    "fgm",
    "fista",
    "fixed_step",
    "frank_wolfe",
    "gradient_descent",
    "greedy",
    "halpern",
    "heavy_ball",
    "item",
    "krasnoselskii_mann",
    "mfgm",
    "momentum",
    "nesterov",
    "ogm",
    "ogm_search",
    "optimal_step",
    "projected_gradient",
    "proximal_gradient",
    "proximal_point",
    "quasi_monotone_subgradient",
    "robust_momentum",
    "silver_steps",
    "ssep_subgradient",
    "ssep_subgradient_search",
    "steepest_descent",
    "step_matrix",
    "subgradient",
    "triple_momentum",
    "universal",
]
