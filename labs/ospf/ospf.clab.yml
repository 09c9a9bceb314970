name: ospf

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  groups:
    routers:
      image: phloem-with-frr
      binds:
        - __clabNodeName__.conf:/etc/frr/frr.conf:ro
        - phloem.yml:/etc/phloem/phloem.yml:ro

  nodes:
    r1: {group: routers}
    r2: {group: routers}
    r3: {group: routers}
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

  links:
    - endpoints: ["r1:to-r2", "r2:to-r1"]
    - endpoints: ["r1:to-r3", "r3:to-r1"]
    - endpoints: ["r2:to-r3", "r3:to-r2"]
    - endpoints: ["r1:lan", "h1:eth1"]
    - endpoints: ["r2:lan", "h2:eth1"]
    - endpoints: ["r3:lan", "h3:eth1"]
