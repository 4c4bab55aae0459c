"""What a person sees while `subot reproduce` runs Snakemake, and after."""
