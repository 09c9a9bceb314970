interfaces:
  lo: {address: 2001:db8:ff::2/128} # the RP of ff7e:230:2001:db8:ff::/96
  eth1: {address: fe80::2/64} # to r1
  eth2: {address: fe80::2/64} # to r3
  eth3: {address: 2001:db8:2::1/64} # to h2
routes:
  - {prefix: 2001:db8:1::/64, via: fe80::1%eth1}
  - {prefix: 2001:db8:3::/64, via: fe80::3%eth2}
embedded-rp: true
