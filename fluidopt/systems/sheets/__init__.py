"""From a grid of cells, which a file or a data frame gave, to the data of a model."""
