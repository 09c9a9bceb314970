interfaces:
  eth1: {address: 10.0.34.3/24} # to r4
  eth2: {address: 10.0.23.3/24} # to r2
  eth3: {address: 10.3.0.1/24} # to h3
  eth4: {address: 10.0.36.3/24} # to r6
routes:
  - {prefix: 10.1.0.0/24, via: 10.0.23.2, metric: 20}
  - {prefix: 10.2.0.0/24, via: 10.0.23.2, metric: 10}
  - {prefix: 10.4.0.0/24, via: 10.0.34.4, metric: 10}
  - {prefix: 10.5.0.0/24, via: 10.0.34.4, metric: 40}
  - {prefix: 10.255.0.9/32, via: 10.0.34.4, metric: 20}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.9}
  - {range: 239.2.0.0/16, mode: bidir-ump, rp: 10.255.0.9}
  - {range: 239.3.0.0/16, mode: sparse, rp: 10.255.0.9}
  - {range: 239.4.0.0/16, mode: ssm}
  - {range: 239.5.0.0/16, mode: dense}
  - {range: 239.6.0.0/16, mode: cbt, rp: 10.255.0.9}
  - {range: 239.7.0.0/16, mode: nimpim, rp: 10.255.0.9}
cbt: {holdtime: 500ms} # so that its elections are over before its turn
