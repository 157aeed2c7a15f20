<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model id="model" name="The double phosphorylation of MAPK, after Markevich, Hoek and Kholodenko (2004)">
    <listOfUnitDefinitions>
      <unitDefinition id="substance">
        <listOfUnits>
          <unit kind="mole" scale="-9"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" name="Unphosphorylated MAPK" compartment="cell" initialConcentration="500" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Mp" name="Singly phosphorylated MAPK" compartment="cell" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="Mpp" name="Doubly phosphorylated MAPK" compartment="cell" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="MAPKK" name="Kinase" compartment="cell" initialConcentration="50" hasOnlySubstanceUnits="false" boundaryCondition="true" constant="false"/>
      <species id="MKP3" name="Phosphatase" compartment="cell" initialConcentration="100" hasOnlySubstanceUnits="false" boundaryCondition="true" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1cat" value="0.01" constant="true"/>
      <parameter id="Km1" value="50" constant="true"/>
      <parameter id="k2cat" value="15" constant="true"/>
      <parameter id="Km2" value="500" constant="true"/>
      <parameter id="k3cat" value="0.084" constant="true"/>
      <parameter id="Km3" value="22" constant="true"/>
      <parameter id="k4cat" value="0.06" constant="true"/>
      <parameter id="Km4" value="18" constant="true"/>
      <parameter id="Km5" value="78" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="v1" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Mp" stoichiometry="1"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="MAPKK"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><divide/><apply><times/><ci>cell</ci><ci>k1cat</ci><ci>MAPKK</ci><ci>M</ci></apply><ci>Km1</ci></apply><apply><plus/><cn type="integer">1</cn><apply><divide/><ci>M</ci><ci>Km1</ci></apply><apply><divide/><ci>Mp</ci><ci>Km2</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="v2" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="Mp" stoichiometry="1"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Mpp" stoichiometry="1"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="MAPKK"/>
          <modifierSpeciesReference species="M"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><divide/><apply><times/><ci>cell</ci><ci>k2cat</ci><ci>MAPKK</ci><ci>Mp</ci></apply><ci>Km2</ci></apply><apply><plus/><cn type="integer">1</cn><apply><divide/><ci>M</ci><ci>Km1</ci></apply><apply><divide/><ci>Mp</ci><ci>Km2</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="v3" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="Mpp" stoichiometry="1"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Mp" stoichiometry="1"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="MKP3"/>
          <modifierSpeciesReference species="M"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><divide/><apply><times/><ci>cell</ci><ci>k3cat</ci><ci>MKP3</ci><ci>Mpp</ci></apply><ci>Km3</ci></apply><apply><plus/><cn type="integer">1</cn><apply><divide/><ci>Mpp</ci><ci>Km3</ci></apply><apply><divide/><ci>Mp</ci><ci>Km4</ci></apply><apply><divide/><ci>M</ci><ci>Km5</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="v4" reversible="false" fast="false">
        <listOfReactants>
          <speciesReference species="Mp" stoichiometry="1"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="MKP3"/>
          <modifierSpeciesReference species="Mpp"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><divide/><apply><times/><ci>cell</ci><ci>k4cat</ci><ci>MKP3</ci><ci>Mp</ci></apply><ci>Km4</ci></apply><apply><plus/><cn type="integer">1</cn><apply><divide/><ci>Mpp</ci><ci>Km3</ci></apply><apply><divide/><ci>Mp</ci><ci>Km4</ci></apply><apply><divide/><ci>M</ci><ci>Km5</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
