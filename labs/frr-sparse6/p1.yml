interfaces:
  eth1: {address: 2001:db8:0:12::1/64} # to f2
  eth2: {address: 2001:db8:0:14::1/64} # to f4
  eth3: {address: 2001:db8:1::1/64} # to h1
bgp:
  as: 65001
  router-id: 0.0.0.1
  neighbors:
    - {address: 2001:db8:0:12::2, as: 65002}
    - {address: 2001:db8:0:14::4, as: 65004}
routes:
  - {prefix: 2001:db8:ff::3/128, via: 2001:db8:0:14::4} # of two equal routes to p3, the one that avoids f2
groups:
  - {range: ff1e:2::/32, mode: sparse, rp: 2001:db8:ff::2}
  - {range: ff1e:3::/32, mode: sparse, rp: 2001:db8:ff::3}
