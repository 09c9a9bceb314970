interfaces:
  eth1: {address: fe80::4/64} # to r2
  eth2: {address: fe80::4/64} # to r5
  eth3: {address: 2001:db8:4::1/64, mld: {last-member-query-interval: 100ms}} # to h3
  eth4: # to idle
bgp:
  as: 65004
  router-id: 0.0.0.4
  neighbors:
    - {address: fe80::2%eth1, as: 65002}
    - {address: fe80::5%eth2, as: 65005}
groups:
  - {range: ff15::/16, mode: bidir, rp: 2001:db8:ff::1}
