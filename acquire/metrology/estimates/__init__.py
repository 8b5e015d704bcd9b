"""Values that know their errors: how they are made, combined and stated."""
