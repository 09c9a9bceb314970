interfaces:
  eth1: {address: [10.1.0.1/24, 2001:db8:1::1/64]} # to h1
  eth2: {address: [10.0.12.1/24, 2001:db8:0:12::1/64]} # to r2
  eth3: {address: [10.0.13.1/24, 2001:db8:0:13::1/64]} # to r3
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.12.2, metric: 10}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:12::2, metric: 10}
  - {prefix: 10.0.0.0/8, via: 10.0.13.3, metric: 20}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:13::3, metric: 20}
groups:
  - {range: 239.0.0.0/8, mode: sparse, rp: 10.254.0.1}
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:fe::1}
