\ A week at a coffee roastery. Each variable is the kilograms of one blend.
Maximize
 margin: 6 house + 9 espresso + 8 decaf - 1200
Subject To
 roaster_hours: 0.02 house + 0.04 espresso + 0.025 decaf <= 40
 arabica:       0.5 house + 0.8 espresso + 0.9 decaf <= 950
 packing_hours: 0.01 house + 0.01 espresso + 0.02 decaf <= 24
 cafe_orders:   espresso >= 300
Bounds
 decaf <= 250
End
