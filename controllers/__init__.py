"""Decision-making: unit commitment, the dispatch controllers, and the models that they share."""
