name: line
topology:
  defaults: {kind: linux, network-mode: none, image: phloem-host}
  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml"]}
    r2:
      image: phloem
      binds: ["r2.yml:/etc/phloem/phloem.yml"]
      exec: [ip address add 10.0.23.2/24 dev eth2]
    r3:
      image: phloem
      binds: ["r3.yml:/etc/phloem/phloem.yml"]
      exec: [ip address add 10.0.23.3/24 dev eth1]
    h1:
      exec: [ip address add 10.1.0.10/24 dev eth1, ip route add default via 10.1.0.1]
    h3:
      exec: [ip address add 10.3.0.10/24 dev eth1, ip route add default via 10.3.0.3]
      sysctls: {net.ipv4.conf.all.force_igmp_version: 0}
  links:
    - endpoints: ["h1:eth1", "r1:eth1"]
    - endpoints: ["r1:eth2", "r2:eth1"]
    - endpoints: ["r2:eth2", "r3:eth1"]
    - endpoints: ["r3:eth2", "h3:eth1"]
