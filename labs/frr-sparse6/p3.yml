interfaces:
  lo: {address: 2001:db8:ff::3/128} # the RP of ff1e:3::/32
  eth1: {address: 2001:db8:0:23::3/64} # to f2
  eth2: {address: 2001:db8:0:34::3/64} # to f4
bgp:
  as: 65003
  router-id: 0.0.0.3
  neighbors:
    - {address: 2001:db8:0:23::2, as: 65002}
    - {address: 2001:db8:0:34::4, as: 65004}
groups:
  - {range: ff1e:2::/32, mode: sparse, rp: 2001:db8:ff::2}
  - {range: ff1e:3::/32, mode: sparse, rp: 2001:db8:ff::3}
