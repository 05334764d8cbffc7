"""From a Plan and inputs to results. Private."""
