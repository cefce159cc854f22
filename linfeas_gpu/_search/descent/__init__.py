"""First-order descent on the proximity function. Start at `stage`."""
