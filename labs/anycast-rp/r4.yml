interfaces:
  eth2: {address: [10.0.24.4/24, 2001:db8:0:24::4/64]} # to r2
  eth3: {address: [10.0.34.4/24, 2001:db8:0:34::4/64]} # to r3
  eth4: {address: [10.4.0.1/24, 2001:db8:4::1/64]} # to h4
routes:
  - {prefix: 10.0.0.0/8, via: 10.0.34.3, metric: 10}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:34::3, metric: 10}
  - {prefix: 10.0.0.0/8, via: 10.0.24.2, metric: 20}
  - {prefix: 2001:db8::/32, via: 2001:db8:0:24::2, metric: 20}
groups:
  - {range: 239.0.0.0/8, mode: sparse, rp: 10.254.0.1}
  - {range: ff1e::/16, mode: sparse, rp: 2001:db8:fe::1}
