interfaces:
  lo: {address: 10.255.1.1/32}
  swp*:
bgp:
  as: 65100
  neighbors:
    - {interface: swp1, as: external}
    - {interface: swp2, as: external}
ecmp: true
groups:
  - {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.1}
  - {range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.1}
