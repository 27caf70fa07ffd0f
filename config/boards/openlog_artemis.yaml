# SparkFun OpenLog Artemis with its factory firmware. Set rate and ranges in the board's menu.
/**:
  ros__parameters:
    protocol: openlog_artemis
    baud: 115200
