interfaces:
  eth1: {address: 2001:db8:0:12::1/64} # to r2
  eth2: {address: 2001:db8:0:13::1/64} # to r3
  eth3: {address: 2001:db8:1::1/64} # to source
bgp:
  as: 65001
  router-id: 0.0.0.1
  neighbors:
    - {address: 2001:db8:0:12::2, as: 65002}
    - {address: 2001:db8:0:13::3, as: 65003}
groups:
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::2}
