"""The figures, and the scenarios that each needs."""

from subot.study.planning.settings import MAIN_SCENARIO

SCENARIOS_OF_FIGURE = {
    "fig1_optimal_transport": [],
    "fig2_transport_plans": [MAIN_SCENARIO],
    "fig3_weights": [MAIN_SCENARIO],
    "fig4_transition": [MAIN_SCENARIO],
    "fig5_collapse": [MAIN_SCENARIO],
    "fig6_strengths": ["lognormal", "powerlaw"],
    "fig7_beta_cost": ["beta_cost"],
    "fig8_large_sizes": [MAIN_SCENARIO],
    "fig9_limit": [MAIN_SCENARIO],
    "fig10_condensation": [],  # this and the next show whichever scenarios there are
    "fig11_heat_and_tree": [],
}
