"""From a Program and the sizes of its spaces to a Plan. Private."""
