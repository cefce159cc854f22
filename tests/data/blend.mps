* A café mixes two beans.
NAME          COFFEE
ROWS
 N  price
 G  aroma
 L  bitter
 E  weight
COLUMNS
    arabica   price     9.0            aroma     0.8
    arabica   bitter    0.2            weight    1.0
    café      price     5.0            aroma     0.3
    café      bitter    0.7            weight    1.0
RHS
    rhs       aroma     5.5            bitter    4.5
    rhs       weight    10.0
RANGES
    rng       aroma     1.5
BOUNDS
 UP bnd       café      6.0
ENDATA
