name: small
topology:
  defaults: {kind: linux, network-mode: none, image: phloem-host}
  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml"]}
    h1:
      exec: [ip address add 10.1.0.10/24 dev eth1]
      sysctls: {net.ipv4.ip_default_ttl: 77}
    h2:
      exec: [ip address add 10.2.0.10/24 dev eth1]
    h3:
      exec: [ip address add 10.3.0.10/24 dev eth1]
  links:
    - endpoints: ["r1:eth1", "h1:eth1"]
    - endpoints: ["r1:eth2", "h2:eth1"]
    - endpoints: ["r1:eth3", "h3:eth1"]
      mtu: 1400
