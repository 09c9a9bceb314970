interfaces:
  eth1: {address: fe80::3/64} # to r1
  eth2: {address: fe80::3/64} # to r5
bgp:
  as: 65003
  router-id: 0.0.0.3
  neighbors:
    - {address: fe80::1%eth1, as: 65001}
    - {address: fe80::5%eth2, as: 65005}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
