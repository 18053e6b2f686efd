"""The exchange search. Its words, from the smallest thing to the largest:

item       an asset, or a row: a linear limit, whose value moves between its sides as a weight does within its box
rest       the weight at which an asset costs nothing: its holding, or 0
shut       an asset that cannot move without paying its fixed cost, taking a name or jumping a gap; otherwise it is open
piece      the interval in which an item can move as it is: a point if it is shut
lean       the signs of an asset's weight and trade. They pick the segment of its piece on which everything is linear
free       an item whose value the optimality conditions set; otherwise it is pinned, at an end of its segment
determined a free item that the pinned ones leave no choice
basis      which items are free, where the others are pinned, and the piece and lean of each
face       a basis with its numbers: three for each item, and the three of its efficient frontier
appetite   the point on that frontier: 1 / (2 kappa) without the robust term, and less with it
pool       the few dozen items that are nearest to changing
tableau    the face of a pool, with all its couplings in one matrix
settle     pivot a tableau until it is optimal within its pieces
move       a change of the piece of one or two assets
walk       a series of moves in a pool, with a tabu list and kicks
round      factorise the whole face afresh, then choose a pool, settle it and walk, until one changes the basis
start      a basis from which rounds begin
survey     what one factorisation tells about a market, whatever kappa, epsilon and phi are
draft      a cell's best portfolio so far, on its way between the stages
"""
