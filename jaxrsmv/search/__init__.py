"""The search: one loop, of which every trip solves one face and takes one decision. Its words, smallest first:

item       an asset, or a row: a linear limit, whose value moves between its sides as a weight does within its box
rest       the weight at which an asset costs nothing: its holding, or 0
shut       an asset that cannot move without paying its fixed cost, taking a name or jumping a gap; otherwise it is open
piece      the interval in which an item can move as it is: a single weight if it is shut
lean       the signs of an asset's weight and trade. They pick the segment of its piece on which everything is linear
free       an item whose value the optimality conditions set; otherwise it is pinned where it is
point      each item's value, and whether it is free and open
face       the best portfolio that leaves a point's pinned items where they are
appetite   where that lies on the face's efficient frontier: 1 / (2 kappa) without the robust term, and less with it
settle     free and pin items, a trip at a time, until the face is the best portfolio within the pieces
move       a change of the pieces of one or two assets, or of many in bulk
trial      a move that is made and settled, to learn what it is really worth
leg        a series of moves from one start. A descent ends at the first local optimum; a walk goes on, with a tabu list
lap        the walks that one unit of effort adds
survey     what one factorisation tells about a market, whatever kappa, epsilon and phi are
draft      a cell's best portfolio so far, on its way between the stages
"""
