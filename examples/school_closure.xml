<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up outbreak in a town of 10,000, with time in days. Schools close when more than 2% of
     people are ill, which halves transmission, and reopen on day 90. -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="school_closure" name="SIR with a school closure" substanceUnits="item">
    <listOfCompartments>
      <compartment id="town" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" name="Susceptible" compartment="town" initialAmount="9990"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="I" name="Infectious" compartment="town" initialAmount="10"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="R" name="Recovered" compartment="town" initialAmount="0"
               hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="beta" value="0.3" constant="true"/>
      <parameter id="mixing" value="1" constant="false"/>
      <parameter id="prevalence" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <assignmentRule variable="prevalence">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply><divide/><ci>I</ci><apply><plus/><ci>S</ci><ci>I</ci><ci>R</ci></apply></apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="infection" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>beta</ci><ci>mixing</ci><ci>S</ci><ci>prevalence</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="recovery" reversible="false">
        <listOfReactants>
          <speciesReference species="I" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>gamma</ci><ci>I</ci></apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="gamma" value="0.1"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="close" useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <and/>
              <apply><gt/><ci>prevalence</ci><cn>0.02</cn></apply>
              <apply>
                <lt/>
                <csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
                <cn>90</cn>
              </apply>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="mixing">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>0.5</cn></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
      <event id="reopen" useValuesFromTriggerTime="true">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>
              <cn>90</cn>
            </apply>
          </math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="mixing">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><cn>1</cn></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
