interfaces:
  eth1: {address: 10.0.19.1/24} # to rp
  eth2: {address: 10.0.12.1/24} # to r2
  eth3: {address: 10.1.0.1/24} # to h1
routes:
  - {prefix: 10.2.0.0/24, via: 10.0.12.2, metric: 10}
  - {prefix: 10.3.0.0/24, via: 10.0.12.2, metric: 20}
  - {prefix: 10.4.0.0/24, via: 10.0.19.9, metric: 20}
  - {prefix: 10.5.0.0/24, via: 10.0.19.9, metric: 30}
  - {prefix: 10.255.0.9/32, via: 10.0.19.9, metric: 10}
groups:
  - {range: 239.1.0.0/16, mode: bidir, rp: 10.255.0.9}
  - {range: 239.2.0.0/16, mode: bidir-ump, rp: 10.255.0.9}
  - {range: 239.3.0.0/16, mode: sparse, rp: 10.255.0.9}
  - {range: 239.4.0.0/16, mode: ssm}
  - {range: 239.5.0.0/16, mode: dense}
  - {range: 239.6.0.0/16, mode: cbt, rp: 10.255.0.9}
  - {range: 239.7.0.0/16, mode: nimpim, rp: 10.255.0.9}
cbt: {holdtime: 500ms} # so that its elections are over before its turn
