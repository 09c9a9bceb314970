name: three-modes

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    rp: {image: phloem, binds: ["rp.yml:/etc/phloem/phloem.yml:ro"]}
    r3: {image: phloem, binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]}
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
    - endpoints: ["r1:eth1", "rp:eth1"]
    - endpoints: ["rp:eth2", "r3:eth1"]
    - endpoints: ["r1:eth2", "h1:eth1"]
    - endpoints: ["rp:eth3", "h2:eth1"]
    - endpoints: ["r3:eth2", "h3:eth1"]
