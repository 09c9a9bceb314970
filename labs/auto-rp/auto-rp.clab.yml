name: auto-rp

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]

  nodes:
    r1: {image: phloem, binds: ["r1.yml:/etc/phloem/phloem.yml:ro"]}
    r2: {image: phloem, binds: ["r2.yml:/etc/phloem/phloem.yml:ro"]}
    r3: {image: phloem, binds: ["r3.yml:/etc/phloem/phloem.yml:ro"]}
    r4: {image: phloem, binds: ["r4.yml:/etc/phloem/phloem.yml:ro"]}
    h2:
      image: phloem-host
      exec:
        - ip address add 10.2.0.10/24 dev eth1
        - ip route add default via 10.2.0.1
    h4:
      image: phloem-host
      exec:
        - ip address add 10.4.0.10/24 dev eth1
        - ip route add default via 10.4.0.1

  links:
    - endpoints: ["r1:eth1", "r2:eth1"]
    - endpoints: ["r1:eth2", "r3:eth1"]
    - endpoints: ["r2:eth2", "r3:eth2"]
    - endpoints: ["r3:eth3", "r4:eth1"]
    - endpoints: ["r2:eth3", "h2:eth1"]
    - endpoints: ["r4:eth3", "h4:eth1"]
