name: unnumbered

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    leaf1: {image: phloem, binds: ["leaf1.yml:/etc/phloem/phloem.yml:ro"]}
    leaf2: {image: phloem, binds: ["leaf2.yml:/etc/phloem/phloem.yml:ro"]}
    spine1: {image: phloem, binds: ["spine1.yml:/etc/phloem/phloem.yml:ro"]}
    spine2:
      image: phloem-with-frr
      binds:
        - spine2.conf:/etc/frr/frr.conf:ro
        - spine2.yml:/etc/phloem/phloem.yml:ro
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

  links:
    - endpoints: ["leaf1:swp1", "spine1:swp1"]
    - endpoints: ["leaf1:swp2", "spine2:swp1"]
    - endpoints: ["leaf2:swp1", "spine1:swp2"]
    - endpoints: ["leaf2:swp2", "spine2:swp2"]
    - endpoints: ["leaf1:lan", "h1:eth1"]
    - endpoints: ["leaf2:lan", "h2:eth1"]
