"""A room monitor on an ESP32, for examples/office.toml. It is in deep sleep for most of each minute."""

import machine
from machine import ADC, Pin

from edge import sleep
from edge.node import Node, Sensor

rtc = machine.RTC()
heater = Pin(25, Pin.OUT, value=0)
light, gas = ADC(Pin(34), atten=ADC.ATTN_11DB), ADC(Pin(35), atten=ADC.ATTN_11DB)

sensors = {
    "Light": Sensor(light.read_u16, scale=2000 / 65535),
    "CO2": Sensor(gas.read_u16, wake=heater.on, sleep=heater.off, scale=5000 / 65535),
}
node = Node(sensors, name="office")
sleep.restore(node, rtc.memory())


def deep_sleep(milliseconds):
    rtc.memory(sleep.save(node))
    machine.deepsleep(milliseconds)


node.run(sleep=deep_sleep)
