name: frr-unnumbered

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    p1: {image: phloem, binds: ["p1.yml:/etc/phloem/phloem.yml:ro"]}
    f2: {image: phloem-frr, binds: ["f2.conf:/etc/frr/frr.conf:ro"]}
    p3: {image: phloem, binds: ["p3.yml:/etc/phloem/phloem.yml:ro"]}
    h1:
      image: phloem-host
      exec:
        - ip address add 10.1.0.10/24 dev eth1
        - ip route add default via 10.1.0.1
    h3:
      image: phloem-host
      exec:
        - ip address add 10.3.0.10/24 dev eth1
        - ip route add default via 10.3.0.1

  links:
    - {endpoints: ["p1:swp1", "f2:swp1"], mtu: 1500}
    - {endpoints: ["f2:swp2", "p3:swp1"], mtu: 1500}
    - {endpoints: ["p1:lan", "h1:eth1"], mtu: 1500}
    - {endpoints: ["p3:lan", "h3:eth1"], mtu: 1500}
