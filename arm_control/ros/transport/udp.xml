<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile: listen on the usual UDP port, and not on shared memory. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="arm_control" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>
