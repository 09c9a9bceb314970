interfaces:
  eth1: {address: fe80::5/64} # to r3
  eth2: {address: fe80::5/64} # to r4
  eth3: {address: 2001:db8:5::1/64, mld: {last-member-query-interval: 100ms}} # to source
bgp:
  as: 65005
  router-id: 0.0.0.5
  neighbors:
    - {address: fe80::3%eth1, as: 65003}
    - {address: fe80::4%eth2, as: 65004}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
