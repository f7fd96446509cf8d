"""Control laws: what effort takes the arm to its setpoint?"""
