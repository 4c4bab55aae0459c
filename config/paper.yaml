# The paper's study: 100 realisations of every scenario at every size.
seeds: 100
reference: paper
