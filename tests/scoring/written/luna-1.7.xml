<?xml version="1.0" encoding="UTF-8"?>

<Annotations>

<SoftwareVersion>luna-v1.7.0 </SoftwareVersion>

<StartTime>.</StartTime>
<Duration>.</Duration>
<DurationSeconds>0</DurationSeconds>
<EpochLength>0</EpochLength>

<Classes>
<Class name="N1">
 <Description>N1</Description>
</Class>

<Class name="N2">
 <Description>N2</Description>
</Class>

<Class name="N3">
 <Description>N3</Description>
</Class>

<Class name="R">
 <Description>R</Description>
</Class>

<Class name="SleepStage">
 <Description>SleepStage</Description>
</Class>

<Class name="W">
 <Description>W</Description>
</Class>

<Class name="apnea">
 <Description>apnea</Description>
</Class>

<Class name="desat">
 <Description>d</Description>
  <Variable type="num">nadir</Variable>
</Class>

</Classes>

<Instances>

<Instance class="SleepStage">
 <Name>W</Name>
 <Start>0</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="W">
 <Start>0</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>W</Name>
 <Start>30</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="W">
 <Start>30</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="N1">
 <Start>60</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>N1</Name>
 <Start>60</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="N2">
 <Start>90</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>N2</Name>
 <Start>90</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="apnea">
 <Name>central</Name>
 <Start>100</Start>
 <Duration>15</Duration>
</Instance>

<Instance class="N2">
 <Start>120</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>N2</Name>
 <Start>120</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="desat">
 <Start>130</Start>
 <Duration>20</Duration>
 <Channel>SpO2</Channel>
 <Value name="nadir">88</Value>
</Instance>

<Instance class="N2">
 <Start>150</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>N2</Name>
 <Start>150</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="N3">
 <Start>180</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>N3</Name>
 <Start>180</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="R">
 <Start>210</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>R</Name>
 <Start>210</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="R">
 <Start>240</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>R</Name>
 <Start>240</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="SleepStage">
 <Name>W</Name>
 <Start>270</Start>
 <Duration>30</Duration>
</Instance>

<Instance class="W">
 <Start>270</Start>
 <Duration>30</Duration>
</Instance>

</Instances>

</Annotations>
