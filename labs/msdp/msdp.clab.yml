name: msdp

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
    rp3: {image: phloem, binds: ["rp3.yml:/etc/phloem/phloem.yml:ro"]}
    rp4: {image: phloem, binds: ["rp4.yml:/etc/phloem/phloem.yml:ro"]}
    rp5: {image: phloem, binds: ["rp5.yml:/etc/phloem/phloem.yml:ro"]}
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
    h5:
      image: phloem-host
      exec:
        - ip address add 10.5.0.10/24 dev eth1
        - ip route add default via 10.5.0.1

  links:
    - {endpoints: ["r1:eth1", "rp3:eth1"], mtu: 1500}
    - {endpoints: ["r1:eth2", "r2:eth2"], mtu: 1500}
    - {endpoints: ["r2:eth1", "rp4:eth1"], mtu: 1500}
    - {endpoints: ["rp3:eth2", "rp4:eth2"], mtu: 1500}
    - {endpoints: ["rp4:eth3", "rp5:eth1"], mtu: 1500}
    - {endpoints: ["r1:eth3", "h1:eth1"], mtu: 1500}
    - {endpoints: ["r2:eth3", "h2:eth1"], mtu: 1500}
    - {endpoints: ["rp5:eth2", "h5:eth1"], mtu: 1500}
