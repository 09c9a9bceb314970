# FRR gives the interfaces their address, and Linux its routes.
interfaces: [lo, swp*]
ecmp: true
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
