"""What is usual in a fleet, and the warnings on a unit or a site that is not."""
