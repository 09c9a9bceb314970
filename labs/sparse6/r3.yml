interfaces:
  eth1: {address: 2001:db8:0:23::3/64} # to r2
  eth2: {address: 2001:db8:0:13::3/64} # to r1
  eth3: {address: 2001:db8:3::1/64, mld: {last-member-query-interval: 100ms}} # to h3
bgp:
  as: 65003
  router-id: 0.0.0.3
  neighbors:
    - {address: 2001:db8:0:23::2, as: 65002}
    - {address: 2001:db8:0:13::1, as: 65001}
groups:
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::2}
