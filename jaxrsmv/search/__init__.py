"""The search: one loop, of which every trip solves one face and takes one decision. Its words, smallest first:

item            an asset, or a row: a limit whose value moves between its sides as a weight does within its piece
rest            the weight at which an asset pays no phi: its holding, or 0
segment         an interval or a single weight of one asset, on which every cost and row is linear
piece           a run of segments within which an asset can move without a jump. A wide one is more than a single weight
free            an item whose value the optimality conditions set; otherwise it is pinned, and in the active set
point           each item's value and whether it is free, and each asset's segment. Of an asset: a one-weight segment
face            the best portfolio that leaves a point's pinned items where they are
risk tolerance  where that lies on the face's efficient frontier: 1 / (2 kappa) without the robust term, less with it
reduced cost    what a pinned item would gain by a step
settle          free and pin items, a trip at a time, until the face is the best portfolio within the pieces
change          another piece for one asset
move            one or two changes, or many: in bulk, or by a chain
pool            the assets among which moves are scored
tableau         the couplings of a face's few hundred likeliest items, which a pivot mends without a factorisation
link            a move that is worked out on a tableau, and kept or not by lot
chain           some hundred links on one tableau. Its end is settled like any other point
anneal          a series of chains that cool
trial           a move that is made and settled, to learn what it is really worth
anchor          the settled point from which moves are tried
walk            a series of moves from one start. A descent ends at the first local optimum; a tabu walk goes on
cycle           the walks that one unit of effort adds. Most begin with an anneal of the best portfolio
restart         a numbered part of the search: the relaxation, one walk, or a cycle
work            a count that stands for time
draws           hashed random numbers, one for each item, that break ties and vary the estimates
survey          what one factorisation tells about a market, whatever kappa, epsilon and phi are
draft           a cell's best portfolio so far, on its way between the stages
"""
