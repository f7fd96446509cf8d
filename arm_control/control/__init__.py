"""Controllers behind one interface, their references and the safety stage."""
