interfaces:
  eth1: {address: 2001:db8:0:24::4/64} # to r2
  eth2: {address: 2001:db8:4::1/64, mld: {last-member-query-interval: 100ms}} # to h4
bgp:
  as: 65004
  router-id: 0.0.0.4
  neighbors:
    - {address: 2001:db8:0:24::2, as: 65002}
groups:
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:ff::2}
sparse: {spt-switch: never}
