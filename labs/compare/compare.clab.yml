name: compare

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    rp: {image: phloem, binds: ["rp.yml:/etc/phloem/phloem.yml:ro"]}
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    r3: {image: phloem, binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]}
    r4: {image: phloem, binds: ["r4.yml:/etc/phloem/phloem.yml:ro"]}
    r5: {image: phloem, binds: ["r5.yml:/etc/phloem/phloem.yml:ro"]}
    r6: {image: phloem, binds: ["r6.yml:/etc/phloem/phloem.yml:ro"]}
    h1:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    h2:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
    h3:
      image: phloem-host
      exec:
        - ip address add 10.3.0.10/24 dev eth1
        - ip route add default via 10.3.0.1
    h4:
      image: phloem-host
      exec:
        - ip address add 10.4.0.10/24 dev eth1
        - ip route add default via 10.4.0.1
    h5:
      image: phloem-host
      exec:
        - ip address add 10.5.0.10/24 dev eth1
        - ip route add default via 10.5.0.1

  links:
    - {endpoints: ["r1:eth1", "rp:eth1"], mtu: 1500}
    - {endpoints: ["r4:eth1", "rp:eth2"], mtu: 1500}
    - {endpoints: ["r5:eth1", "rp:eth3"], mtu: 1500}
    - {endpoints: ["r1:eth2", "r2:eth1"], mtu: 1500}
    - {endpoints: ["r2:eth2", "r3:eth2"], mtu: 1500}
    - {endpoints: ["r3:eth1", "r4:eth2"], mtu: 1500}
    - {endpoints: ["r5:eth2", "r2:eth4"], mtu: 1500}
    - {endpoints: ["r3:eth4", "r6:eth1"], mtu: 1500}
    - {endpoints: ["r1:eth3", "h1:eth1"], mtu: 1500}
    - {endpoints: ["r2:eth3", "h2:eth1"], mtu: 1500}
    - {endpoints: ["r3:eth3", "h3:eth1"], mtu: 1500}
    - {endpoints: ["r4:eth3", "h4:eth1"], mtu: 1500}
    - {endpoints: ["r5:eth3", "h5:eth1"], mtu: 1500}
