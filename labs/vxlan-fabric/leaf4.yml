interfaces: [lo, eth1, eth2] # the VTEPs' loopback, and the links to the spines
bgp:
  as: 65014
  router-id: 10.0.0.14
  neighbors:
    - {interface: eth1, as: 65001}
    - {interface: eth2, as: 65002}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.2}
  - {range: ff05::/16, mode: bidir, rp: 2001:db8:ff::2}
