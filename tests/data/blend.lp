\ A café mixes two beans.
Minimize
 price: 9 arabica + 5 café
Subject To
 aroma: 5.5 <= 0.8 arabica + 0.3 café <= 7
 bitter: 0.2 arabica
         + 0.7 café <= 4.5
 weight: arabica + café = 10
Bounds
 café <= 6
End
