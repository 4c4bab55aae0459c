"""The paper's study: settings, instances, curves, transitions, scaling fits and claims."""
