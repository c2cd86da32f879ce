"""Tables by age as offices publish them: life tables and grouped counts, through one reader."""
